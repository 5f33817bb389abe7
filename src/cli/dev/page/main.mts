import type { AppView, Command, PresenceView, Update } from '../feed.js';
import { byId, element, setText } from './dom.mjs';
import { SendForm } from './form.mjs';
import { Traffic } from './traffic.mjs';

const socket = new WebSocket(`ws://${location.host}${location.pathname.replace(/[^/]*$/, 'feed')}`);
const form = new SendForm(command);
const traffic = new Traffic((entry) => form.resend(entry));
let shownPresence = '';

function command(given: Command): void {
  if (socket.readyState !== WebSocket.OPEN) throw new Error('The page is not connected.');
  socket.send(JSON.stringify(given));
}

function showStatus(text: string, className: string): void {
  setText('status', text);
  byId('status').className = className;
}

function showApp({ addresses, routes, problems }: AppView): void {
  setText('addresses', addresses.join('  '));
  form.showRoutes(routes);
  const heading = element('b', '', 'Not loaded. The last good routes, if any, go on serving.');
  const texts = problems.map((text) => element('pre', '', text));
  byId('problems').replaceChildren(...(texts.length > 0 ? [heading, ...texts] : []));
}

function showPresence(presence: PresenceView): void {
  const json = JSON.stringify(presence);
  if (json === shownPresence) return;
  shownPresence = json;
  const item = (name: string, about: string): HTMLElement =>
    element('li', '', element('code', '', name), element('small', '', about));
  setText('connection-count', String(presence.connectionCount));
  setText('room-count', String(presence.roomCount));
  byId('connections').replaceChildren(
    ...presence.connections.map(({ id, transport, rooms }) =>
      item(id, [transport, ...rooms].join(' · ')),
    ),
  );
  byId('rooms').replaceChildren(
    ...presence.rooms.map(({ name, members }) =>
      item(name, `${members} ${members === 1 ? 'member' : 'members'}`),
    ),
  );
}

socket.onopen = () => showStatus('Live', 'ok');
socket.onclose = () =>
  showStatus('Disconnected. Open the address that pigeonhole dev prints.', 'failed');
socket.onmessage = ({ data }: MessageEvent<string>) => {
  const update = JSON.parse(data) as Update;
  command({ type: 'next' });
  if (update.app) showApp(update.app);
  showPresence(update.presence);
  form.showAnswer(update.answer);
  traffic.update(update);
};

document.onkeydown = (event) => {
  const isTyping = (event.target as Element).matches('input, textarea');
  if (event.key === '/' && !isTyping) byId('filter').focus();
  else if (event.key === 'Enter' && (event.ctrlKey || event.metaKey))
    byId<HTMLFormElement>('form').requestSubmit();
  else return;
  event.preventDefault();
};
