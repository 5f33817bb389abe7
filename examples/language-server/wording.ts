import { Range, type TextEdit } from 'vscode-languageserver-protocol';

/** Each word to avoid, with the one to write in its place. */
export type PlainWords = Record<string, string>;

export const DEFAULT_WORDS: PlainWords = { utilize: 'use', commence: 'start' };

export function plainerWording(text: string, words: PlainWords): TextEdit[] {
  const plain = new Map(Object.entries(words));
  return text.split(/\r\n?|\n/).flatMap((content, line) =>
    [...content.matchAll(/\p{L}+/gu)].flatMap(({ 0: word, index }) => {
      const newText = plain.get(word);
      const range = Range.create(line, index, line, index + word.length);
      return newText === undefined ? [] : { range, newText };
    }),
  );
}
