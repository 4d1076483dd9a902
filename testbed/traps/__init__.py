"""Traps: random problems with known answers, each just safe or just unsafe, on which a search or a sampler may err.

`testbed.traps.generator.trap(seed)` gives one. Nothing here imports nprcore, so no true answer comes from it.
"""
