import { fromText } from '../../src/protocols/bytes.ts';
import { firstLink, listener } from '../support/edge-file.ts';

export const VEHICLE = `VERSION ""

NS_ :
    CM_
    BA_DEF_
    VAL_

BS_:

BU_: Engine Heater
    Gateway

BO_ 256 Drive: 8 Engine
 SG_ Speed : 0|16@1+ (0.01,0) [0|655.35] "km/h" Gateway
 SG_ Torque : 23|12@0- (0.5,0) [-1024|1023.5] "Nm" Gateway,Heater
 SG_ Gear : 24|4@1+ (1,0) [0|6] "" Gateway
 SG_ Temperature : 32|8@1+ (1,-40) [-40|215] "°C" Gateway

BO_ 2147484160 Cells: 8 Engine
 SG_ Page M : 0|8@1+ (1,0) [0|1] "" Gateway
 SG_ Voltage m0 : 8|32@1- (1,0) [0|0] "V" Gateway
 SG_ Temperature m1 : 8|16@1- (0.1,0) [-40|125] "°C" Gateway

BO_ 768 Heat: 3 Gateway
 SG_ Mode : 0|2@1+ (1,0) [0|2] "" Heater
 SG_ Target : 15|10@0+ (0.5,-20) [5|30] "°C" Heater
 SG_ Fan : 2|3@1+ (1,0) [0|7] "" Heater

BO_ 1024 Wide: 20 Engine
 SG_ Odometer : 96|64@1+ (1,0) [0|0] "m" Gateway

CM_ SG_ 256 Speed "Measured at a 17" wheel;
over two lines";
BA_DEF_ BO_ "GenMsgCycleTime" INT 0 10000;
BA_DEF_DEF_ "GenMsgCycleTime" 50;
BA_ "GenSigStartValue" SG_ 768 Fan 3;
VAL_ 256 Gear 0 "Neutral" 15 "Reverse" ;
VAL_ 768 Mode 0 "Off" 1 "Eco" 2 "Full" ;
SIG_VALTYPE_ 2147484160 Voltage : 1;
`;

export const TRUCK = `BO_ 2364540158 EEC1: 8 Engine
 SG_ TorqueMode : 0|4@1+ (1,0) [0|15] "" Vector__XXX
 SG_ EngineSpeed : 24|16@1+ (0.125,0) [0|8031.875] "rpm" Vector__XXX
BO_ 2566844158 ET1: 8 Engine
 SG_ Coolant : 0|8@1+ (1,-40) [-40|210] "°C" Vector__XXX
BO_ 2364540414 ETC2: 8 Gearbox
 SG_ Gear : 0|8@1+ (1,-125) [-125|125] "" Vector__XXX
BO_ 2566841342 EC1: 20 Engine
 SG_ IdleSpeed : 0|16@1+ (0.125,0) [0|8031.875] "rpm" Vector__XXX
 SG_ ReferenceTorque : 144|16@1+ (1,0) [0|64255] "Nm" Vector__XXX
BO_ 2566843646 VI: 200 Engine
 SG_ Vin : 0|1600@1+ (1,0) [0|0] "" Vector__XXX
BO_ 2348875518 TSC1: 8 Gearbox
 SG_ Control : 0|2@1+ (1,0) [0|3] "" Engine
 SG_ Wanted : 8|16@1+ (0.125,0) [0|8031.875] "rpm" Engine
BA_DEF_ BO_ "VFrameFormat" ENUM "StandardCAN","ExtendedCAN","reserved","J1939PG";
BA_DEF_DEF_ "VFrameFormat" "J1939PG";
BA_ "SPN" SG_ 2566844158 Coolant 110;
BA_ "SigType" SG_ 2566843646 Vin "ASCII";
VAL_ 2364540414 Gear 251 "Park" 254 "Error" 255 "Not available" ;
`;

export const canLink = (dbc, ...devices) =>
  firstLink(
    `links: ${JSON.stringify([
      {
        driver: 'socketcan',
        interface: 'can0',
        devices: (devices.length ? devices : [{}]).map((keys, n) => ({ name: `d${n}`, dbc: './bus.dbc', ...keys })),
      },
    ])}`,
    { 'bus.dbc': dbc },
  );

/** Gives a function that hears frames, written as cansend takes them. */
export async function hearing(dbc, ...devices) {
  const hear = listener(await canLink(dbc, ...devices));
  return (...frames) => {
    const { readings, errors } = hear(
      fromText(frames.map((frame) => `${frame.includes(' ') ? '' : 'can0 '}${frame}\n`).join('')),
    );
    return { ...Object.fromEntries(readings), ...(errors.length > 0 && { errors }) };
  };
}
