"""A synthetic stand-in with the shape of NASA's 2019 challenge: a flexible arm, on a test rig and under control.

A motor turns a hub, which drives the arm through a spring that hardens. The five a's differ from one arm to the
next, and the four e's are fixed but unknown. Each lies in [0, 2].

    a1  arm inertia     a2  spring stiffness     a3  damping     a4  hub inertia     a5  motor gain
    e1  motor lag       e2  hardening            e3  hub friction                    e4  sensor scale

`response` is the rig's record of the arm's angle under a sweep, with no controller. The other outputs are of a step
with the controller, whose nine gains are the design.
"""

import numpy as np
from numba import njit

STEP = 0.05
RIG_STEPS, LOOP_STEPS, RECORD_EVERY = 80, 120, 2
_TIME = STEP * np.arange(RIG_STEPS)
SWEEP = 3 * (np.sin(1.5 * _TIME + 1.1 * _TIME**2) + 0.4)

# Arms are stepped side by side in one block of fixed layout, which lets the compiler use vector instructions.
LANES = 64
PLANT = ["arm_mobility", "stiffness", "damping", "hub_mobility", "gain", "quickness", "hardening", "friction", "scale"]
GAINS = ["kp", "ki", "kd", "k_hub", "k_twist", "k_torque", "feed", "ramp", "bandwidth"]
STATE = ["hub", "hub_speed", "arm", "arm_speed", "torque", "integral", "reference", "command"]
RESULTS = ["overshoot", "late_error", "effort"]
BLOCK = np.dtype([(name, float, LANES) for name in PLANT + GAINS + STATE + RESULTS])


@njit(cache=True, error_model="numpy", inline="always")
def _advance(b, i, command):
    """One semi-implicit Euler step."""
    twist = b.hub[i] - b.arm[i]
    spring = b.stiffness[i] * twist * (1 + b.hardening[i] * twist**2) + b.damping[i] * (b.hub_speed[i] - b.arm_speed[i])
    b.torque[i] += STEP * b.quickness[i] * (b.gain[i] * command - b.torque[i])
    b.hub_speed[i] += STEP * b.hub_mobility[i] * (b.torque[i] - spring - b.friction[i] * b.hub_speed[i])
    b.arm_speed[i] += STEP * b.arm_mobility[i] * (spring - 2 * b.arm[i])
    b.hub[i] += STEP * b.hub_speed[i]
    b.arm[i] += STEP * b.arm_speed[i]


@njit(cache=True, error_model="numpy")
def _rig(b, angles):
    for step in range(RIG_STEPS):
        command = SWEEP[step]
        for i in range(LANES):
            _advance(b, i, command)
        if step % RECORD_EVERY == RECORD_EVERY - 1:
            for i in range(LANES):
                angles[i, step // RECORD_EVERY] = b.scale[i] * b.arm[i]
    b.hub[:] = b.hub_speed[:] = b.arm[:] = b.arm_speed[:] = b.torque[:] = 0


@njit(cache=True, error_model="numpy")
def _loop(b):
    for step in range(LOOP_STEPS):
        late = 1.0 if 3 * step > 2 * LOOP_STEPS else 0.0
        for i in range(LANES):
            b.reference[i] += STEP * b.ramp[i] * (1 - b.reference[i])
            error = b.reference[i] - b.scale[i] * b.arm[i]
            b.integral[i] += STEP * error
            wanted = b.feed[i] * b.reference[i] + b.kp[i] * error + b.ki[i] * b.integral[i] - b.kd[i] * b.arm_speed[i]
            wanted -= b.k_hub[i] * b.hub_speed[i] + b.k_twist[i] * (b.hub[i] - b.arm[i]) + b.k_torque[i] * b.torque[i]
            b.command[i] += STEP * b.bandwidth[i] * (min(max(wanted, -8.0), 8.0) - b.command[i])
            _advance(b, i, b.command[i])
            b.overshoot[i] = max(b.overshoot[i], b.arm[i] - 1)
            b.late_error[i] = max(b.late_error[i], late * abs(b.arm[i] - 1))
            b.effort[i] += b.command[i] ** 2 * (1 / LOOP_STEPS)


@njit(cache=True)
def _simulate(blocks, angles):
    for k in range(len(blocks)):
        _rig(blocks[k], angles[k])
        _loop(blocks[k])


def arm(a1, a2, a3, a4, a5, e1, e2, e3, e4, kp, ki, kd, k_hub, k_twist, k_torque, feed, ramp, bandwidth):
    plant = [1 / (0.4 + 0.2 * a1), 8 + 4 * a2, 0.03 + 0.1 * a3, 1 / (0.15 + 0.1 * a4), 0.8 + 0.2 * a5]
    plant += [1 / (0.07 + 0.05 * e1), 1.5 * e2, 0.3 + 0.4 * e3, 0.95 + 0.05 * e4]
    gains = [kp, ki, kd, k_hub, k_twist, k_torque, feed, ramp, bandwidth]
    n = len(a1)
    blocks = np.zeros(-(-n // LANES), BLOCK)
    for name, values in zip(PLANT + GAINS, plant + gains, strict=True):
        blocks[name] = np.resize(values, (len(blocks), LANES))
    angles = np.empty((len(blocks), LANES, RIG_STEPS // RECORD_EVERY))
    _simulate(blocks, angles)
    return {"response": angles.reshape(-1, angles.shape[2])[:n], **{name: blocks[name].ravel()[:n] for name in RESULTS}}
