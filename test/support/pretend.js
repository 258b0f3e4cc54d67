/** Makes modules that are loaded later believe in another processor, or another version of V8. */
export function pretend({ arch = process.arch, v8 = process.versions.v8 }) {
  Object.defineProperty(process, "arch", { value: arch });
  Object.defineProperty(process.versions, "v8", { value: v8 });
}
