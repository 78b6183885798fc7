"""These modules decide what to believe of the meter, of the load behind it, and of the interval so far.

Power is checked against the energy counter. When they disagree after a jump in power, the counter stands in. When the
counter alone jumps, integrated power does. The meter is also checked against the storage's steps, and test pulses
settle a step that looks wrong. Charging waits until the meter has passed both checks, so on a load that cycles every
few seconds it can take half as long again. A gap is filled from the counter. If the gap crosses the boundary of an
interval, its energy is estimated and sets no peak.
"""
