"""A Modbus slave at address 2 on pymodbus: python3 pymodbus-slave.py serial PATH | ascii PATH | tcp PORT | rtu-over-tcp PORT"""
import sys

from pymodbus.constants import Endian
from pymodbus.datastore import ModbusSequentialDataBlock as Block, ModbusServerContext, ModbusSlaveContext
from pymodbus.payload import BinaryPayloadBuilder
from pymodbus.server import StartSerialServer, StartTcpServer
from pymodbus.transaction import ModbusAsciiFramer, ModbusRtuFramer, ModbusSocketFramer

inputs = []
for word_order in (Endian.Big, Endian.Little):
    for byte_order in (Endian.Big, Endian.Little):
        builder = BinaryPayloadBuilder(byteorder=byte_order, wordorder=word_order)
        builder.add_32bit_int(-123456789)
        builder.add_32bit_float(21.7)
        builder.add_64bit_int(-1234567890123)
        builder.add_64bit_float(6.02e23)
        inputs += builder.to_registers()

slave = ModbusSlaveContext(
    co=Block(0, [0] * 9 + [1] + [0] * 6),
    di=Block(0, [0, 1, 0]),
    hr=Block(0, [0] * 16 + [0xFF85] + [0] * 7),
    ir=Block(0, inputs),
    zero_mode=True,
)
context = ModbusServerContext(slaves={2: slave}, single=False)
way, place = sys.argv[1:]
if way in ("serial", "ascii"):
    framer = ModbusAsciiFramer if way == "ascii" else ModbusRtuFramer
    StartSerialServer(context=context, framer=framer, port=place, baudrate=19200)
else:
    framer = ModbusSocketFramer if way == "tcp" else ModbusRtuFramer
    StartTcpServer(context=context, framer=framer, address=("127.0.0.1", int(place)))
