"""python-can on an slcan line. It sends the frames of its arguments once told to open, then prints those that come."""
import sys

import can

bus = can.Bus(interface="slcan", channel=sys.argv[1], sleep_after_open=0)
print("ready", flush=True)
while not bus.serialPortOrig.read_until(b"\r").startswith(b"O"):
    pass
for text in sys.argv[2:]:
    id, data = text.split("#")
    kind = {"is_remote_frame": True, "dlc": 8} if data == "R" else {"data": bytes.fromhex(data)}
    bus.send(can.Message(arbitration_id=int(id, 16), is_extended_id=len(id) == 8, **kind))
while True:
    frame = bus.recv()
    print(f"{frame.arbitration_id:X} {frame.is_extended_id} {frame.is_remote_frame} {frame.dlc} {frame.data.hex()};", flush=True)
