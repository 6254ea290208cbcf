"""Plays random frames at a steady rate, each with a write of its own: as slcan lines to a pty, or to candump's socket."""
import os
import random
import socket
import struct
import sys
import time

driver, path = sys.argv[1:3]
rate, seconds, messages = map(int, sys.argv[3:])
if driver == "slcan":
    line = os.open(path, os.O_WRONLY | os.O_NOCTTY)
else:
    bus = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    bus.connect(path)
    line = bus.fileno()

start = time.monotonic()
for n in range(rate * seconds):
    id, data = 256 + n % messages, random.randbytes(8)
    wait = start + n / rate - time.monotonic()
    if wait > 0:
        time.sleep(wait)
    os.write(line, f"t{id:03X}8{data.hex().upper()}\r".encode() if driver == "slcan" else struct.pack("=IB3x8s", id, 8, data))
