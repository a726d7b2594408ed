"""Turns events into machine states, edge lives and an account of time. Nothing is learned here.

To follow one event, read in this order: `intake` parses a message into `events`, which are then stored. `history`
puts each machine's events in order, and `machine_state` applies them one by one. That updates the tool lives in
`edges`, the minutes and pieces in `time_account`, and the setups and losses in `observed`.
"""
