export { fileMemory } from "./memory/file.js";
