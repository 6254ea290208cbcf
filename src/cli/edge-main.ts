#!/usr/bin/env node
// The entry of the gateway's own package, which has no backend in it.
import { addEdgeCommands } from './edge-commands.ts';
import { runProgram } from './program.ts';

await runProgram(addEdgeCommands);
