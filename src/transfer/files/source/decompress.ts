import { createReadStream } from 'node:fs';
import { open } from 'node:fs/promises';
import { pipeline } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { type Entry, openPromise, type ZipFile } from 'yauzl';
import { limited } from '../../../api/body.ts';
import { codeOf, messageOf, UserError } from '../../../base/errors.ts';
import { saveIn } from '../../scratch.ts';
import { listed } from '../messages.ts';

export interface Upload {
  path: string;
  /** A folder for what is unpacked. */
  scratch: string;
  /** How many GiB the file may unpack to. */
  limit: number;
}

const GZIP = '1f8b';
const ZIP = '504b0304';
const REFUSED = new Map([
  ['d0cf11e0', 'an .xls file, or a workbook with a password; save it as .xlsx without one, or as CSV'],
  ['28b52ffd', 'packed with zstd; unpack it, or use gzip'],
  ['fd377a58', 'packed with xz; unpack it, or use gzip'],
  ['377abcaf', 'packed with 7-Zip; unpack it, or use gzip'],
  ['25504446', 'a PDF; export CSV or .xlsx'],
]);
const MAX_ENTRIES = 10_000;

async function signatureOf(path: string): Promise<string> {
  const file = await open(path);
  try {
    return (await file.read(Buffer.alloc(4), 0, 4)).buffer.toString('hex');
  } finally {
    await file.close();
  }
}

const tooLarge = (limit: number): UserError => new UserError(`the file unpacks to more than ${limit} GiB; split it`);

const gunzipped = ({ path, limit }: Upload): AsyncIterable<Buffer> =>
  limited(
    pipeline(createReadStream(path), createGunzip(), () => {}),
    limit * 2 ** 30,
    () => tooLarge(limit),
  );

async function filesIn(zip: ZipFile, limit: number): Promise<Entry[]> {
  if (zip.entryCount > MAX_ENTRIES) throw new UserError(`the archive holds more than ${MAX_ENTRIES} files`);
  const files: Entry[] = [];
  for await (const entry of zip.eachEntry()) files.push(entry);
  if (files.reduce((sum, { uncompressedSize }) => sum + uncompressedSize, 0) > limit * 2 ** 30) throw tooLarge(limit);
  return files.filter(({ fileName }) => !fileName.endsWith('/'));
}

/** The path of the archive's only file; undefined if the archive is a workbook. */
async function unzip({ path, scratch, limit }: Upload): Promise<string | undefined> {
  const zip = await openPromise(path, { autoClose: false });
  try {
    const files = await filesIn(zip, limit);
    if (files.some(({ fileName }) => /^xl\/workbook.*\.xml$/.test(fileName))) {
      // Reading an entry proves the size that it claims, which the reader of workbooks takes on trust.
      for (const file of files) for await (const _ of await zip.openReadStreamPromise(file));
      return undefined;
    }
    const names = files.map(({ fileName }) => fileName);
    if (names.includes('content.xml') || names.includes('xl/workbook.bin'))
      throw new UserError('the workbook is no .xlsx file; save it as one, or as CSV');
    const [only, ...others] = files.filter(({ fileName }) => !/^__MACOSX\/|(^|\/)\./.test(fileName));
    if (!only || others.length > 0)
      throw new UserError(`the archive must hold one file, and has ${listed(names) || 'none'}; unpack it`);
    return await saveIn(scratch, 'unzipped', await zip.openReadStreamPromise(only));
  } finally {
    zip.close();
  }
}

/** Goes by a file's first bytes, since an upload has no name. */
export async function decompress(upload: Upload): Promise<{ path: string; isWorkbook: boolean }> {
  let { path } = upload;
  try {
    if ((await signatureOf(path)).startsWith(GZIP)) path = await saveIn(upload.scratch, 'gunzipped', gunzipped(upload));
    if ((await signatureOf(path)) === ZIP) path = (await unzip({ ...upload, path })) ?? path;
  } catch (error) {
    if (error instanceof UserError || /^E[A-Z]+$/.test(codeOf(error))) throw error;
    throw new UserError(`the file is cut off or damaged, and cannot be unpacked: ${messageOf(error)}`);
  }
  const signature = await signatureOf(path);
  if (REFUSED.has(signature)) throw new UserError(`the file is ${REFUSED.get(signature)}`);
  return { path, isWorkbook: signature === ZIP };
}
