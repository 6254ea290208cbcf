import { copyFileSync } from 'node:fs';
import { build } from 'esbuild';

const APP = 'src/console/app';
await build({
  entryPoints: [`${APP}/main.tsx`, `${APP}/style.css`],
  outdir: 'dist/console',
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2022',
  banner: {
    js: '/* Includes Preact (MIT, Jason Miller), uPlot (MIT, Leon Sorokin) and jsdiff (BSD-3-Clause, Kevin Decker). */',
  },
});
for (const file of ['index.html', 'icon.svg']) copyFileSync(`${APP}/${file}`, `dist/console/${file}`);
