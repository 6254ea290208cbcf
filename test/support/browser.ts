import { chromium } from 'playwright-core';
import { defer } from './cleanup.ts';
import { run } from './processes.ts';

export async function startBrowser() {
  const executablePath = (await run(['sh', '-c', 'command -v chromium'])).trim();
  const browser = await chromium.launch({
    executablePath,
    args: ['--disable-gpu', '--disable-quic', '--disable-background-networking'],
  });
  defer(() => browser.close());
  return browser;
}
