"""What to believe: the meter, the load behind it, and the interval so far.

Power is checked against the counter. When they disagree after a jump in power, the counter stands in; when the
counter alone jumps, integrated power does. The meter is checked against the storage's steps, and nudges decide a step
that looks wrong. Charging waits until both checks bear the meter out, so on a load that cycles every few seconds it
can take half as long again. A gap is filled from the counter. If it crosses a boundary, its energy is estimated and
sets no peak.
"""
