"""One synchronous control step: a frozen snapshot in, a command and records out. No I/O, no clock.

The paper knows an interval's demand when it opens. A meter knows it when it ends, and reads the grid after the
storage has acted. This step bridges the two.

For each interval, another thread solves the policy for the demands that it may end at, which gives the discharge due
for each ending; `economic` solves for one level instead. Until that is ready the last level is held, and without one
each interval gets its share of the energy left. What is recorded at the close is measured, not planned.

In each poll:

1. `sensing` checks the readings against each other, and gives the load and the import so far. The meter's and the
   storage's readings differ in age, so the load is known only within a range. The estimate moves only when it leaves
   that range, so the agent's own commands never look like a change in load.
2. `steering` projects the load to the interval's end, and spreads what is still due over the time left. It runs ahead
   far enough to meet the largest rise seen lately. A larger one, late in an interval, leaves that interval above its
   level.
3. `charging` keeps the import under its ceiling, and the interval able to end under it if the load now jumped. The
   ceiling is never a ratchet's floor, since a peak raised to that would ratchet later bills.
4. `units` shares the power by what each unit really gives. Its energy left is the lesser of the count and the gauge.
5. `limiter` cuts each setpoint to the rating, the device's limit, the load, and what the energy left can sustain
   until the watchdog has expired and the inverter has ramped down.
"""
