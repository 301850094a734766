"""Who belongs to a block: for good in a snapshot, and by a lease on a timeline.

The microBS must never hand out power that a link still transmits, even if it cannot reach that
link. So a link may keep its power for one lease only, counted from the time at which the last frame
that it heard from the microBS was sent. The microBS knows when it last sent, and therefore a time
by which a silent link is off the air. A frame that is a whole lease old is ignored.

A link that leaves says so, which frees its power sooner. If it comes back, that farewell or an old
order may still be on its way. So it heeds nothing until the microBS has answered its request to
join, and after that nothing that was sent before the answer.

Where blocks are assigned, the lease is also the link's place on its block. A link that has none
waits, and heeds only cell-wide frames, until a grant gives it one.

`link_side` has each link's `Membership`, and `center_side` has the microBS's `Roster`.
"""
