"""One generator and a load step, whose frequency has a closed form: M df' = −D df − load."""

import math

HZ, DROOP, H_S, BAND_HZ, STEP_S, STOP_S = 50, 0.05, 2.0, 0.5, 0.1, 2.0
TEXT = f"""
name = "one machine"
nominal_hz = {HZ}
network = {{ base_mva = 1 }}
design = {{ method = "none" }}
safety = {{ barrier = "none", attack = false }}
simulation = {{ stop_s = {STOP_S}, sample_s = 0.01 }}
event = [{{ kind = "load", at_s = {STEP_S}, bus = 1, kw = 300 }}]
load = [{{ bus = 2, p_kw = 1e-6 }}]
line = [{{ from = 1, to = 2, x_pu = 0.01 }}]

[[source]]
name = "diesel"
kind = "generator"
bus = 1
rating_kva = 1000
h_s = {H_S}
droop_percent = {100 * DROOP}
"""


def largest_step_kw(rating_kva=1000.0):
    """The step that brings the frequency to the band's edge at the end of the run."""
    damping, inertia = rating_kva / (DROOP * HZ), 2 * H_S * rating_kva / HZ
    return BAND_HZ * damping / (1 - math.exp(-damping / inertia * (STOP_S - STEP_S)))


def smallest_rating_kva(step_kw=300.0):
    return step_kw / largest_step_kw(1.0)
