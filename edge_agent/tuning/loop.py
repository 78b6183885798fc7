"""The fitted constants of the control step, each with its meaning.

None of them comes from a theorem, and none has met hardware. Unless a constant gives another origin, it was set by
judgement and then checked in simulation. Each group names the bench scenarios or the benchmark that exercise it, so run
those after a change. Code reads `tuning.NAME` and does not import the name, so that a benchmark can vary a value.
"""

# Implausible meter readings. Origin: scenarios 05-impossible-power and 07-frozen-meter.

OUTLIER_FACTOR = 4.0
"""Power of this many times the highest known needs the counter's support or, without a counter, repetition."""
OUTLIER_POLLS = 3
"""An outlier must repeat for this many polls before it is considered."""
IMPOSSIBLE_FACTOR = 20.0
"""No repetition makes a jump to this many times the highest known power true."""
FROZEN_S = 10.0
"""A meter is frozen only after its values have stood still for at least this long."""
SLOWEST_COUNTER_S = 60.0
"""Some meters update their energy counter only once a minute."""

# Power cuts. Origin: scenarios 37-grid-outage and 58-power-cut, and tests/control/test_grid_check.py.

NO_POWER_KW = 0.05
"""A meter without voltage shows less than this."""
GRID_CONFIRM_S = 4.0
"""The readings must speak for a power cut, or for its end, for this long."""
GRID_TOGETHER_S = 15.0
"""An inverter that leaves the grid within this long of the meter's last sign of life has met the same cause."""
GRID_SILENT_S = 20.0
"""A meter that has been lost for this long may have died with the grid."""
GRID_TEST_S = 60.0
"""Beside a meter that shows no power and gives no voltage, the units are released until this long has passed."""
GRID_PROOF_S = 900.0
"""A released unit that charges proves that the grid is present, so the units are not released again for this long."""
GRID_REJOIN_S = 600.0
"""An inverter that still supplies the site after the grid's return is given this long to rejoin it."""

# The energy counter against power. Origin: scenarios 01 to 03, 35-power-register-wraps and 43-gap-across-the-edge.

COUNTER_AGREEMENT_SHARE = 0.2
"""The counter is believed within this share of integrated power. Its faults are far outside, and sampling is inside."""
COUNTER_SKEW_S = 10.0
"""The two may also differ by this long at the highest power, since they are not sampled together."""
COUNTER_ROUNDING_SHARE = 0.5
"""Steering ignores a correction of up to this share of a coarse counter's rounding, in either direction."""
GAP_POWER_FACTOR = 1.5
"""A gap is filled from the counter only if its mean power is within this many times the highest that was seen."""
COUNTER_SPAN_S = 5.0
"""Power is compared with the counter over at least this long."""
COUNTER_POWER_SPAN_S = 15.0
"""Power that is worked out from the counter is a mean over at least this long."""
MISMATCH_FLOOR_SHARE = 0.05
"""A difference under this share of the highest known power is no mismatch: a meter may count each phase by itself."""
COUNTER_PLAUSIBLE_FACTOR = 2.0
"""A counter that runs this many times faster than the highest known power is itself at fault."""
POWER_RELAPSE_S = 3600.0
"""A wrong power register can be right at some loads, so for this long it is the first to be suspected again."""
JUMP_SHARE = 0.25
"""A change of this share of the reading in one poll is a jump. A lost phase takes a third."""
JUMP_FLOOR_SHARE = 0.1
"""A jump is also at least this share of the highest known power."""
JUMP_NOISE_FACTOR = 3.0
"""A jump is also at least this many times the load's usual swing."""

# The meter against the storage's steps. Origin: scenarios 08-meter-sign-reversed, 35-meter-loses-a-phase and 59.

PULSE_SHARE = 0.1
"""A test pulse is at least this share of the storage's power."""
PULSE_NOISE_FACTOR = 5.0
"""A test pulse is also at least this many times the load's usual swing."""
DEEPEST_DIP_SHARE = 0.25
"""A test pulse takes at most this share of the storage's power off a discharge."""
NOISE_SPAN_S = 10.0
"""The load's usual swing is measured over spans of this length."""
LEAST_STEP_SHARE = 0.7
"""A step under this share of a test pulse is not judged."""
RIGHT_GAINS = (0.8, 1.3)
"""A meter passes if it shows between these shares of a step."""
SOUND_GAIN = 0.95
"""Losses between an inverter and the meter explain a gain down to this."""
AGREEING_MISSES = 4
"""A meter fails after this many steps of test pulses have shown the same wrong gain. A rough load can give fewer."""
REVERSED_MISSES = 3
"""Fewer steps are needed to show a reversed meter, which a rough load hardly ever imitates."""
TAKE_UP_S = 10.0
"""A step that is fading at the meter is watched for this much longer, to see whether something else is taking it up."""
TAKEN_UP_SHARE = 0.4
"""A step has been taken up if the meter then shows less than this share of the most that it showed."""
LEAST_TAKE_UP_S = 0.5
"""A step that was taken up between two polls must have moved the energy counters by this long at its power."""
LONGEST_STEP_S = 30.0
"""A step that takes this much longer than the delays is not judged, since the load has moved too much."""
SUSPICION_S = 180.0
"""A suspicion that no step has settled in this time is dropped."""
UNPROVED_S = 1800.0
"""A sudden fall may be a lost phase. If no step has come by itself in this time, it is worth a test pulse."""

# The meter's refresh time and lag. Origin: scenarios 16-lagging-meter, 46-late-meter and 46-slow-meter.

VISIBLE_STEP_SHARE = 0.05
"""A change of this share of the storage's power must show at the meter."""
SLOWEST_REFRESH_S = 60.0
"""A meter that holds a value for longer is frozen, and not slow."""
LONGEST_LAG_S = 30.0
"""Lags up to this are tried, in either direction."""
LAG_FIT_SPAN_S = 120.0
"""The lag is fitted to this much of the past."""
LAG_FIT_EVERY_S = 10.0
"""The lag is fitted again this often."""
LAG_FIT_SWING_SHARE = 0.15
"""The lag is fitted only if the storage has swung by this share of its power."""
LAG_FIT_PER_REVERSAL = 0.05
"""A new lag may leave this share of the roughness for each swing, since a few steps can line up by chance."""
HUNTING_REVERSALS = 6
"""The loop is hunting if the storage turns this often in one span, with no swing in the load."""

# Intervals and the clock. Origin: scenarios 31-restart-across-intervals, 33-clock-steps and 47-clock-a-year-ahead.

WHOLE_SHARE = 0.99
"""An interval counts as whole if this share of it is accounted for."""
MAX_GAP_S = 86_400
"""A longer gap is left empty, since its mean would say nothing about any one interval."""
CLOCK_STEP_S = 2.0
"""The wall clock has been set if it gains or loses this much on the monotonic clock in one poll."""
CLOCK_TRIM_S = 10.0
"""A smaller step is a trim of the clock, and not another time."""
LONGEST_EXCURSION_S = 7 * 86_400
"""A clock that has not come back in this time is taken to have been set right."""
FORMER_LEVEL_S = 1800.0
"""When the clock is set out of a window, that window's level is still held for this long."""
FAR_AHEAD_S = 6 * 3600
"""A window that opens this long after the present was entered on a wrong date."""

# Steering inside an interval. Origin: benchmarks/tracking.py, and scenario 17-noisy-load-and-wind-up.

SMOOTHING_SHARE = 0.1
"""The load is averaged over this share of the time left, so that noise is ignored until it matters."""
LEAST_SMOOTHING_S = 3.0
"""The load is always averaged over at least this long."""
LOAD_STEP_NOISE_FACTOR = 5.0
"""A change of this many times the load's usual noise is a step, and is followed at once."""
BASELINE_S = 120.0
"""A rise in load is measured from the load's mean over about this long."""
CATCH_UP_S = 30.0
"""Discharge that has fallen behind a high ending is made up within this time."""
LAST_MOMENT_S = 4.0
"""A command that is sent this near to an interval's end would mostly act on the next interval."""
DEADBAND_SHARE = 0.005
"""The discharge is left alone until it is off by this share of the storage's power."""

# Charging. Origin: scenarios recharge-load-jumps and recharge-at-period-end.

CHARGE_MARGIN_SHARE = 0.02
"""Charging stays this share under its ceiling, since the utility's meter may read higher or turn later."""
PLANNED_CHARGE_MARGIN_SHARE = 0.005
"""A plan counts on the headroom, so its charging keeps only this margin. It is the accuracy of a revenue meter."""
PLANNED_CHARGE_RISE_SHARE = 0.3
"""Such charging allows for this share of the largest rise in load. It was found with benchmarks/live_share.py."""
CHARGE_AHEAD_S = 30.0
"""The charging power is one that the interval can afford for this long."""
SLOW_DEVICE_SHARE = 0.1
"""Devices that are slower than usual by this share of an interval do not charge up to the start of a billed one."""
CHARGE_DEADBAND_SHARE = 0.02
"""Charging rises only in steps of this share of its rated power, so that noise does not reach the setpoint."""
GIVE_BACK_SHARE = 0.01
"""An interval that has charged is steered back to this share under its ceiling, if the load then rises."""
PLANNED_GIVE_BACK_SHARE = 0.0025
"""This takes the place of `GIVE_BACK_SHARE` under a plan that trades, which charges with a smaller margin."""

# Planning and trading. Origin: scenarios 18-solver-fails, 24-soc-jumps and trading-through-faults.

REPLAN_SHARE = 0.03
"""A change of this share in the energy or the power, as when the state of charge jumps, calls for a new plan."""
REPLAN_EVERY_S = 15.0
"""A plan is followed for at least this long."""
REPLAN_LOAD_SHARE_S = 4.0
"""A plan for one load is made again when the load's move, as a share of the rating, times its age comes to this."""
SOLVER_TIMEOUT_S = 20.0
"""A plan that takes longer than this is taken not to be coming."""
LEAST_TRADE_SPREAD_S = 30.0
"""What is left to trade in an interval is spread over at least this long."""

# Supervising a unit. Origin: scenarios 13-slow-to-settle, 23-stops-delivering, 38-slow-ramp and wrong-direction.

MOVED_SHARE = 0.02
"""A change in power under this share of a unit's rating may be noise."""
LONGEST_DEAD_TIME_S = 60.0
"""A unit that takes longer to move was stopped, and not slow."""
UNIT_NOISE_SHARE = 0.03
"""A unit follows its setpoint while it is within this share of its rating, plus `UNIT_MISS_SHARE`."""
UNIT_MISS_SHARE = 0.1
"""A unit may also miss its setpoint by this share of the setpoint."""
TRIAL_SHARE = 0.05
"""A trial asks this share of its rating of a unit that is not known to do anything."""
DRAW_SHARE = 0.15
"""A unit that takes up to this share of its rating more than it is told has a steady draw. More needs a trial."""
STILL_SHARE = 0.005
"""A unit's power has settled when it changes by less than this share of its rating in a poll."""
GLITCH_S = 1.0
"""Power in the wrong direction is believed once it has lasted this long."""
UNIT_RELAPSE_S = 60.0
"""A unit that goes wrong again this soon after passing its trial has relapsed."""
UNIT_RELAPSE_FACTOR = 4.0
"""Each relapse makes the lock-out this many times longer."""
FIRST_WAIT_S = 10.0
"""A unit or a meter that has failed is first tried again after this long."""
URGENT_WAIT_S = 30.0
"""While a peak is at risk, no wait for a trial is longer than this."""
LONGEST_WAIT_S = 900.0
"""At other times, no wait for a trial is longer than this."""

# State of charge. Origin: scenarios 24-soc-jumps, 40-gauge-flips-at-full, 41-stops-short-of-full, 45-gauge-sticks,
# 48-cut-off-above-reserve and 22-flash-wear.

SOC_MOVED_PCT = 3.0
"""The reported state of charge is compared with the count each time that it has moved this far."""
SOC_JUMP_PCT = 6.0
"""Coarse steps, and errors in the nameplate and the losses, stay under this. A larger difference is a jump."""
SOC_FALL_SHOWN_S = 600.0
"""A sudden fall is believed at once, and is reported for this long, or until the gauge moves on from there."""
HIGHEST_CUTOFF_PCT = 50.0
"""A unit that stops above this state of charge has another reason than being empty."""
CUTOFF_HYSTERESIS_PCT = 10.0
"""A cut-off is forgotten if the unit gives nothing this far above it either."""
FULL_PCT = 99.9
"""Charging ends at this state of charge."""
TOP_UP_PCT = 99.0
"""Charging starts again under this state of charge."""
FLASH_TOP_UP_PCT = 95.0
"""Where taking control writes to flash, an idle battery must sag under this state of charge first."""
NEARLY_FULL_PCT = 80.0
"""Many batteries stop short of 100% by design. Above this state of charge, one that takes no charge is full."""
TAKEN_FOR_FULL_S = 120.0
"""A nearly full battery is taken for full once it has refused to charge for this long."""
TOP_UP_REST_S = 3600.0
"""A full battery is left alone for this long, unless it is drawn on."""
FLASH_LINGER_S = 300.0
"""A unit whose mode is in flash stays in control this long after its last use, so that a pause costs no writes."""

# Hybrid inverters. Origin: scenario 42-hybrid-with-pv.

IDLE_PV_CHECK_S = 300.0
"""A unit that is held at zero is released for a moment this often, to see whether it has PV to give."""
BUSY_PV_CHECK_S = 3600.0
"""A discharging unit is released at most this often, and only if its gauge shows that the energy is PV."""

# Fuel cells. Origin: tests/control/test_several_units.py, and scenario battery-lost-beside-fuel-cell.

WORTH_STARTING_SHARE = 0.01
"""A shortfall of this share of a fuel cell's rating starts it."""
SLOW_START_SHARE = 1 / 3
"""A fuel cell that takes more than this share of an interval to start is kept running through the window."""
FUEL_CELL_SMOOTHING_S = 30.0
"""A fuel cell follows the need with this time constant, and the batteries cover the rest."""
FUEL_CELL_LINGER_S = 60.0
"""A fuel cell that is not needed runs on for at least this long."""

# Reactive power. Origin: tests/daemon/test_forms.py.

REACTIVE_SMOOTHING_S = 10.0
"""The reactive power that is projected to an interval's end is averaged over about this long."""
REACTIVE_STEP_SHARE = 0.25
"""A step under this share of the spare reactive power is not judged, since it is lost in the load's changes."""
REACTIVE_WRONG_STEPS = 3
"""This many steps in a row must go the wrong way before the sign is taken to be wrong."""
REACTIVE_DEADBAND_SHARE = 0.02
"""The reactive setpoint is left alone until it is off by this share of the spare reactive power."""
