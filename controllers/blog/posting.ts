import { MessageError, Pipeline, type Dispatcher, type StageContext } from 'pigeonhole';
import type { Post, Publication } from '../messages';
import { AddToTimeline, Archive, ListFollowers, NumberPost } from '../records/messages';

interface Draft {
  author: string;
  text: string;
}

const LONGEST_POST = 140;
const ENTITIES: Record<string, string> = {
  '&': '&amp;',
  '<': '&lt;',
  '>': '&gt;',
  '"': '&quot;',
  "'": '&apos;',
};

function checkLength(draft: Draft): Draft {
  const length = [...draft.text].length;
  if (length <= LONGEST_POST) return draft;
  throw new MessageError('TOO_LONG', `A post has up to ${LONGEST_POST} characters`, { length });
}

function escapeMarkup(draft: Draft): Draft {
  return { ...draft, text: draft.text.replace(/[&<>"']/g, (markup) => ENTITIES[markup] ?? '') };
}

/** The handler that runs the pipeline puts its dispatcher in the run's state. */
function records({ state }: StageContext): Dispatcher {
  return state.records as Dispatcher;
}

async function addTo(name: string, post: Post, context: StageContext): Promise<number> {
  return (await records(context).dispatch(AddToTimeline, { name, post })).unwrap();
}

async function followersOf(user: string, context: StageContext): Promise<string[] | undefined> {
  return (await records(context).dispatch(ListFollowers, { user })).unwrap();
}

async function numberPost({ author, text }: Draft, context: StageContext): Promise<Publication> {
  const number = (await records(context).dispatch(NumberPost)).unwrap();
  return { post: { number, author, html: text }, tags: [], readers: [] };
}

function wordsAfter(sign: '#' | '@', { post }: Publication): string[] {
  const words = post.html.toLowerCase().matchAll(new RegExp(`(?<!\\w)${sign}(\\w+)`, 'g'));
  return [...new Set(Array.from(words, ([, word = '']) => word))];
}

async function deliver(
  publication: Publication,
  users: string[],
  context: StageContext,
): Promise<Publication> {
  const fresh = users.filter((user) => !publication.readers.includes(user));
  await Promise.all(fresh.map((user) => addTo(`home:${user}`, publication.post, context)));
  return { ...publication, readers: [...publication.readers, ...fresh] };
}

async function authorTimeline(
  publication: Publication,
  context: StageContext,
): Promise<Publication> {
  const { post } = publication;
  const place = await addTo(`@${post.author}`, post, context);
  (await records(context).dispatch(Archive, { author: post.author, place, post })).unwrap();
  return deliver(publication, [post.author], context);
}

async function tagTimelines(publication: Publication, context: StageContext): Promise<Publication> {
  const tags = wordsAfter('#', publication);
  await Promise.all(tags.map((tag) => addTo(`#${tag}`, publication.post, context)));
  return { ...publication, tags };
}

async function mentionTimelines(
  publication: Publication,
  context: StageContext,
): Promise<Publication> {
  const users: string[] = [];
  for (const name of wordsAfter('@', publication))
    if (await followersOf(name, context)) users.push(name);
  return deliver(publication, users, context);
}

async function followerTimelines(
  publication: Publication,
  context: StageContext,
): Promise<Publication> {
  return deliver(publication, (await followersOf(publication.post.author, context)) ?? [], context);
}

/** Each stage goes by its function's name, so `posting.insertAfter('checkLength', ...)` adds a step. */
export const posting = Pipeline.of(checkLength)
  .pipe(escapeMarkup)
  .pipe(numberPost)
  .pipe(authorTimeline)
  .pipe(tagTimelines)
  .pipe(mentionTimelines)
  .pipe(followerTimelines);
