#!/usr/bin/env node
import { addBackendCommands } from './backend-commands.ts';
import { addEdgeCommands } from './edge-commands.ts';
import { runProgram } from './program.ts';

await runProgram(addBackendCommands, addEdgeCommands);
