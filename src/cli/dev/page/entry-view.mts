import type { Entry, StepView } from '../feed.js';
import { byId, element } from './dom.mjs';

export function hasFailed({ outcome }: Entry): boolean {
  return !['ok', 'running', 'sent'].includes(outcome);
}

/** Whether the same message can be sent once more. */
export function isRepeatable({ kind, payload, meta, id }: Entry): boolean {
  return (
    kind !== 'push' &&
    payload.isExact &&
    meta?.isExact !== false &&
    !String(id).startsWith('pigeonhole:')
  );
}

function duration(time: number | undefined): string {
  if (time === undefined) return '';
  return time < 1000 ? `${time.toFixed(time < 10 ? 2 : 0)} ms` : `${(time / 1000).toFixed(1)} s`;
}

function outcomeOf(entry: Entry): HTMLElement {
  const count = entry.items && !hasFailed(entry) ? ` · ${entry.items.count}` : '';
  return element('span', hasFailed(entry) ? 'failed' : entry.outcome, entry.outcome + count);
}

function segment(step: StepView, { steps }: Entry): HTMLElement {
  const made = element('i', step.refused ? 'refused' : step.kind);
  made.style.width = `${(100 * step.time) / steps.reduce((sum, { time }) => sum + time, 0)}%`;
  made.title = `${step.name}: ${duration(step.time)}`;
  return made;
}

export function cellsOf(entry: Entry): HTMLElement[] {
  return [
    element(
      'b',
      '',
      `${entry.kind === 'push' ? '← ' : ''}${String(entry.id).replace(/^pigeonhole:(.*)/, '($1)')}`,
    ),
    element('span', 'hint', entry.via),
    element('span', '', entry.payload.text.slice(0, 200)),
    outcomeOf(entry),
    element('span', 'hint', duration(entry.time)),
    element('span', 'bar', ...entry.steps.map((step) => segment(step, entry))),
  ];
}

function part(heading: string, text: string | undefined): HTMLElement[] {
  if (!text) return [];
  try {
    text = JSON.stringify(JSON.parse(text), undefined, 2);
  } catch {
    // What was cut short, or is not JSON, is shown as it is.
  }
  return [element('div', '', element('h3', '', heading), element('pre', '', text))];
}

export function showDetail(entry: Entry, resend: (entry: Entry) => void): void {
  const again = element('button', '', 'Send again');
  again.disabled = !isRepeatable(entry);
  again.onclick = () => resend(entry);
  const facts = [
    entry.kind,
    entry.handler,
    entry.connection,
    new Date(entry.at).toLocaleTimeString(),
  ];
  const steps = entry.steps.map((step) =>
    element(
      'div',
      step.refused ? 'step failed' : 'step',
      element('span', '', step.refused ? `${step.name} refused it` : step.name),
      element('span', '', duration(step.time)),
      segment(step, entry),
    ),
  );
  const hadFocus = document.activeElement?.matches('#detail button');
  byId('detail').replaceChildren(
    element(
      'div',
      'title',
      element('b', '', String(entry.id)),
      outcomeOf(entry),
      element('small', '', facts.filter(Boolean).join(' · ')),
      again,
    ),
    ...(steps.length > 0 ? [element('h3', '', 'Steps'), ...steps] : []),
    element(
      'div',
      'parts',
      ...part('Payload', entry.payload.text),
      ...part('Meta', entry.meta?.text),
      ...part('Latest items', entry.items?.last.join('\n')),
      ...part('Result', entry.result),
    ),
  );
  if (hadFocus) again.focus();
}
