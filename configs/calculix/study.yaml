# Sway buckling of a steel portal frame, computed by CalculiX.
#
# It needs the program `ccx` (on Debian or Ubuntu: apt install calculix-ccx).
#     npr check study.yaml     try the solver once
#     npr run study.yaml
name: calculix
seed: 1

variables:
  E: {lognormal: {mean: 210000, std: 8400}, unit: MPa}
  column_depth: {normal: {mean: 100, std: 1.5}, unit: mm}
  beam_depth: {normal: {mean: 140, std: 2}, unit: mm}
  # The greatest load on each column. Its mean is known only within a range,
  # so the answer is a range of failure probabilities.
  load: {gumbel: {mean: [225, 240], std: 21}, unit: kN}

model:
  command:
    # Run once per point, in a fresh folder. This is a list of arguments, not a shell command.
    run: [ccx, -i, job]
    # job.inp is frame.inp with each {{name}} replaced by the variable's value.
    templates: {job.inp: frame.inp}
    outputs:
      # Row 1, column 2 of the table under this heading. CalculiX can exit with 0
      # after an error. The table is then missing, and the run counts as failed.
      buckling_load: {file: job.dat, after: B U C K L I N G   F A C T O R, row: 1, column: 2}
    timeout: 60   # seconds

requirements:
  stability: buckling_load >= load

target: {failure_probability: 2.0e-3}

# Fit a Kriging model to solver runs and sample that, instead of running the solver at every sample.
surrogate: kriging
