import { connect, type Client } from 'pigeonhole/client';
import {
  CreatePost,
  ExportPosts,
  Follow,
  ListOnline,
  NewPost,
  OnlineChanged,
  PublicPost,
  ReadTimeline,
  SignIn,
  type Post,
} from '../../controllers/messages';

const online = new Set<string>();

function element(id: string): HTMLElement {
  return document.getElementById(id) as HTMLElement;
}

function tell(text: string): void {
  element('notice').textContent = text;
}

function showFailure(error: Error): void {
  tell(error.message);
}

function showHome(user: string | undefined): void {
  element('home').hidden = user === undefined;
  element('sign-in').hidden = user !== undefined;
  element('prompt').textContent = `What is new, @${user}?`;
}

function showOnline(user: string, isOnline: boolean): void {
  if (isOnline) online.add(user);
  else online.delete(user);
  const items = [...online]
    .sort()
    .map((name) => Object.assign(document.createElement('li'), { textContent: `@${name}` }));
  element('online').replaceChildren(...items);
}

function itemFor({ author, html }: Post): HTMLElement {
  const item = document.createElement('li');
  item.appendChild(document.createElement('strong')).textContent = `@${author}`;
  // Decoded in a document that runs nothing, and then set as text: the page takes no markup on trust.
  const text = new DOMParser().parseFromString(html, 'text/html').body.textContent;
  item.appendChild(document.createElement('p')).textContent = text;
  return item;
}

function onSubmit(id: string, submit: (field: (name: string) => string) => Promise<boolean>): void {
  const form = element(id) as HTMLFormElement;
  form.addEventListener('submit', (event) => {
    event.preventDefault();
    tell('');
    const fields = new FormData(form);
    void submit((name) => fields.get(name) as string).then((isDone) => isDone && form.reset());
  });
}

async function enter(client: Client, user: string): Promise<void> {
  showHome(user);
  const timeline = await client.dispatch(ReadTimeline, {});
  timeline.accept({
    success: (posts) => element('timeline').replaceChildren(...posts.map(itemFor)),
    failure: showFailure,
  });
  const users = await client.dispatch(ListOnline);
  users.accept({
    success: (names) => names.forEach((name) => showOnline(name, true)),
    failure: showFailure,
  });
}

async function download(client: Client): Promise<void> {
  const lines: string[] = [];
  for await (const response of client.stream(ExportPosts)) {
    if (!response.ok) return showFailure(response.error);
    lines.push(`${JSON.stringify(response.value)}\n`);
  }
  const href = URL.createObjectURL(new Blob(lines));
  Object.assign(document.createElement('a'), { href, download: 'posts.jsonl' }).click();
  URL.revokeObjectURL(href);
}

async function main(): Promise<void> {
  const client = await connect(`ws://${location.host}/rpc`, {
    onStatus: (status) => (element('status').textContent = element('status').className = status),
    onConnect: ({ resumed }) => {
      if (resumed) return;
      // A new connection is a new session.
      showHome(undefined);
      online.clear();
    },
  });
  client.on(NewPost, (post) => element('timeline').prepend(itemFor(post)));
  client.on(PublicPost, (post) => element('everyone').prepend(itemFor(post)));
  client.on(OnlineChanged, ({ user, isOnline }) => showOnline(user, isOnline));
  element('export').addEventListener('click', () => void download(client));

  onSubmit('sign-in', async (field) => {
    const response = await client.dispatch(SignIn, {
      user: field('user'),
      password: field('password'),
    });
    await response.accept({
      welcome: ({ user }) => enter(client, user),
      wrongPassword: ({ triesLeft }) => tell(`Wrong password. Tries left: ${triesLeft}.`),
      locked: ({ minutes }) => tell(`This account is locked for ${minutes} minutes.`),
      failure: showFailure,
    });
    return response.ok;
  });
  onSubmit('compose', async (field) => {
    const response = await client.dispatch(CreatePost, { text: field('text') });
    if (!response.ok) showFailure(response.error);
    return response.ok;
  });
  onSubmit('follow', async (field) => {
    const response = await client.dispatch(Follow, { user: field('user') });
    response.accept({ success: () => tell(`You follow @${field('user')}.`), failure: showFailure });
    return response.ok;
  });
}

main().catch(showFailure);
