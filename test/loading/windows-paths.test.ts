import { win32 } from 'node:path';
// No entry point takes a platform, so this one test reaches inside.
import { ancestorsOf, isInside, toPath } from '../../src/loading/paths';

test.each([
  ['C:\\my app\\controllers', 'C:\\my app\\controllers'],
  ['C:/my app/[a]/../controllers/', 'C:\\my app\\controllers'],
  ['file:///C:/my%20app/caf%C3%A9', 'C:\\my app\\café'],
  [new URL('file://server/share/app'), '\\\\server\\share\\app'],
])('%s is the folder %s', (given, path) => expect(toPath(given, win32)).toBe(path));

test.each([
  ['c:\\APP\\plugins\\a.js', true],
  ['C:\\app\\..hidden\\a.js', true],
  ['C:\\application\\a.js', false],
  ['D:\\app\\a.js', false],
])('whether %s lies in C:\\app', (file, answer) =>
  expect(isInside('C:\\app', file, win32)).toBe(answer),
);

test('the search for a tsconfig ends at the drive or the share', () => {
  expect([...ancestorsOf('C:\\a\\b', win32)]).toEqual(['C:\\a\\b', 'C:\\a', 'C:\\']);
  expect([...ancestorsOf('\\\\server\\share\\a', win32)].at(-1)).toBe('\\\\server\\share\\');
});
