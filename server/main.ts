#!/usr/bin/env node
/** The program's entry. It runs the bundle that scripts/bundle.ts makes from program.ts. */
import { createRequire } from "node:module";

createRequire(import.meta.url)("./bundle/main-program.cjs");
