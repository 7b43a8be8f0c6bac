"""What passes between the supervisor and a worker, a byte at a time over a socket pair."""

CONNECTION = b"c"  # to a worker, with a connection's descriptor; the rest come from a worker
READY = b"r"
RECEIVED = b"a"  # it holds the oldest connection that it was sent
ALIVE = b"."  # its event loop is turning
CLOSED = b"x"  # one of its connections has ended
LEAVING = b"l"  # it wants no more connections
FAILED = b"!"  # followed by why it cannot serve

BEAT_SECONDS = 0.25
