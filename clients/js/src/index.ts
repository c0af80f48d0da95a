export { Device, type DeviceOptions, type Outcome } from "./device.js";
export { CollectorError, MemoryError, Refusal } from "./errors.js";
export { indexedDbMemory } from "./memory/indexed-db.js";
export type { Memory } from "./memory/memory.js";
export type { Point } from "./point.js";
