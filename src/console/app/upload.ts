import { refusalOf } from './api.ts';
import { headersOf, session } from './session.ts';

/** With a `total`, the count is one of bytes sent. */
export interface Step {
  count: number;
  of: string;
  total?: number;
}

/** Posts to a route that tells its progress; `cutOff` is said if no outcome comes. Unlike `fetch`, XMLHttpRequest says how much has left. */
export function upload<Outcome>(
  path: string,
  file: Blob,
  onStep: (step: Step) => void,
  cutOff: string,
  signal?: AbortSignal,
): Promise<Outcome> {
  const used = session.value;
  const call = new XMLHttpRequest();
  const lastLine = (): Partial<Step> & { outcome?: Outcome; problem?: { status: number } } => {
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
  signal?.addEventListener('abort', () => call.abort());
  return new Promise((resolve, reject) => {
    call.onloadend = () => {
      const last = lastLine();
      if (last.outcome) resolve(last.outcome);
      else if (last.problem) reject(refusalOf(last.problem.status, last.problem, used));
      else reject(call.status > 200 ? refusalOf(call.status, last, used) : new Error(cutOff));
    };
    call.open('POST', `api/v1${path}`);
    for (const header of Object.entries(headersOf(used))) call.setRequestHeader(...header);
    call.send(file);
  });
}
