import { Cell } from './cell.ts';

const STORED = 'wireloom-theme';

export const theme = new Cell(
  localStorage.getItem(STORED) ?? (matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light'),
);
theme.follow((name) => document.documentElement.setAttribute('data-theme', name));

export function setTheme(name: string): void {
  localStorage.setItem(STORED, name);
  theme.set(name);
}
