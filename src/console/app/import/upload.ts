import { refusalOf, session } from '../api.ts';
import type { ImportOutcome } from '../types.ts';

/** With a `total`, the count is one of bytes sent. */
export interface Step {
  count: number;
  of: string;
  total?: number;
}

const CUT_OFF = 'the file could not be read, or the connection broke. Importing it again adds only what is missing';

/** Sends a file to an import that tells its progress. Unlike `fetch`, XMLHttpRequest says how much has left. */
export function upload(
  path: string,
  file: File,
  onStep: (step: Step) => void,
  signal: AbortSignal,
): Promise<ImportOutcome> {
  const { key } = session.value;
  const call = new XMLHttpRequest();
  const lastLine = (): Partial<Step> & { outcome?: ImportOutcome; problem?: { status: number } } => {
    const text =
      call.status === 200 ? call.responseText.slice(0, call.responseText.lastIndexOf('\n')) : call.responseText;
    try {
      return JSON.parse(text.slice(text.lastIndexOf('\n') + 1));
    } catch {
      return {};
    }
  };
  call.upload.onprogress = ({ loaded }) => onStep({ count: loaded, of: 'sent', total: file.size });
  call.onprogress = () => {
    const { count, of } = lastLine();
    if (count !== undefined && of) onStep({ count, of });
  };
  signal.addEventListener('abort', () => call.abort());
  return new Promise((resolve, reject) => {
    call.onloadend = () => {
      const last = lastLine();
      if (last.outcome) resolve(last.outcome);
      else if (last.problem) reject(refusalOf(last.problem.status, last.problem, key));
      else reject(call.status > 200 ? refusalOf(call.status, last, key) : new Error(CUT_OFF));
    };
    call.open('POST', `api/v1${path}`);
    call.setRequestHeader('authorization', `Bearer ${key}`);
    call.send(file);
  });
}
