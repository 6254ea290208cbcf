"""canmatrix makes up a database, writes it as a DBC file, and prints random frames with what it reads in them."""
import json
import random
import sys
from decimal import Decimal

import canmatrix
import canmatrix.formats

random.seed(7)
matrix = canmatrix.CanMatrix()
for n in range(60):
    id = canmatrix.ArbitrationId(0x1000 + n if n % 2 else n + 1, extended=n % 2 == 1)
    frame = canmatrix.Frame(f"M{n}", arbitration_id=id, size=random.choice([2, 8, 8, 24, 64]))
    for s in range(6):
        size = random.randint(1, min(48, frame.size * 8))
        signal = canmatrix.Signal(
            f"S{n}_{s}",
            start_bit=random.randint(0, frame.size * 8 - size),
            size=size,
            is_little_endian=random.random() < 0.5,
            is_signed=random.random() < 0.5,
            factor=Decimal(random.choice(["1", "0.1", "0.03125", "-2.5", "1E-7"])),
            offset=Decimal(random.choice(["0", "-273", "0.5"])),
        )
        frame.add_signal(signal)
    matrix.add_frame(frame)
canmatrix.formats.dumpp({"": matrix}, sys.argv[1])

cases = []
for frame in matrix.frames * 10:
    data = random.randbytes(frame.size)
    id = f"{frame.arbitration_id.id:0{8 if frame.arbitration_id.extended else 3}X}"
    values = {name: float(found.phys_value) for name, found in frame.decode(data).items()}
    cases.append({"frame": f"{id}{'##1' if frame.size > 8 else '#'}{data.hex()}", "values": values})
print(json.dumps(cases))
