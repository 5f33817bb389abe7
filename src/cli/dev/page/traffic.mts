import type { Entry, Update } from '../feed.js';
import { byId, element, setText } from './dom.mjs';
import { cellsOf, hasFailed, isRepeatable, showDetail } from './entry-view.mjs';

/** As in page.css. Only the rows in view exist, so that drawing costs the same at any rate. */
const ROW_HEIGHT = 28;

/** The list of messages, with its tools. */
export class Traffic {
  readonly #list = byId('traffic');
  readonly #filter = byId<HTMLInputElement>('filter');
  readonly #failures = byId<HTMLInputElement>('failures');
  readonly #resend: (entry: Entry) => void;
  /** By serial number, oldest first. */
  readonly #latest = new Map<number, Entry>();
  #paused: Entry[] | undefined;
  #shown: Entry[] = [];
  #selected: Entry | undefined;
  #total = 0;
  #cleared = 0;

  constructor(resend: (entry: Entry) => void) {
    this.#resend = resend;
    this.#filter.oninput = this.#failures.onchange = () => this.#refresh();
    this.#list.onscroll = window.onresize = () => this.#draw();
    this.#list.onkeydown = (event) => this.#onKey(event);
    byId('save').onclick = () => this.#save();
    byId('pause').onclick = () => {
      this.#paused = this.#paused ? undefined : [...this.#latest.values()];
      setText('pause', this.#paused ? 'Resume' : 'Pause');
      this.#refresh();
    };
    byId('clear').onclick = () => {
      this.#cleared = this.#total;
      this.#refresh();
    };
  }

  update({ entries, total, capacity }: Update): void {
    this.#total = total;
    for (const entry of entries) this.#latest.set(entry.serial, entry);
    for (const serial of this.#latest.keys())
      if (serial <= total - capacity) this.#latest.delete(serial);
    const changed = entries.find(({ serial }) => serial === this.#selected?.serial);
    if (changed) showDetail((this.#selected = changed), this.#resend);
    if (entries.length > 0 && !this.#paused) this.#refresh();
  }

  #refresh(): void {
    const words = this.#filter.value.toLowerCase().split(/\s+/).filter(Boolean);
    const matches = ({ id, kind, via, outcome, connection, payload }: Entry): boolean => {
      const text = [id, kind, via, outcome, connection, payload.text].join(' ').toLowerCase();
      return words.every((word) => text.includes(word));
    };
    this.#shown = (this.#paused ?? [...this.#latest.values()]).filter(
      (entry) =>
        entry.serial > this.#cleared &&
        (!this.#failures.checked || hasFailed(entry)) &&
        (words.length === 0 || matches(entry)),
    );
    const list = this.#list;
    const isAtEnd = list.scrollTop + list.clientHeight >= list.scrollHeight - ROW_HEIGHT;
    byId('rows').style.height = `${this.#shown.length * ROW_HEIGHT}px`;
    if (isAtEnd) list.scrollTop = list.scrollHeight;
    setText(
      'count',
      `${this.#shown.length.toLocaleString()} shown of ${this.#total.toLocaleString()} seen`,
    );
    this.#draw();
  }

  #draw(): void {
    const top = Math.min(Math.floor(this.#list.scrollTop / ROW_HEIGHT), this.#shown.length);
    const count = Math.ceil(this.#list.clientHeight / ROW_HEIGHT) + 1;
    const first = Math.max(0, Math.min(top, this.#shown.length - count));
    const rows = this.#shown.slice(first, first + count).map((entry, index) => {
      const row = element('div', 'row', ...cellsOf(entry));
      row.id = `message-${entry.serial}`;
      row.role = 'option';
      row.ariaSelected = String(entry.serial === this.#selected?.serial);
      row.ariaPosInSet = String(first + index + 1);
      row.ariaSetSize = String(this.#shown.length);
      // Under load, a row is gone before the button comes up again.
      row.onmousedown = (event) => {
        event.preventDefault();
        this.#list.focus();
        this.#select(entry);
      };
      return row;
    });
    byId('rows').style.paddingTop = `${first * ROW_HEIGHT}px`;
    byId('rows').replaceChildren(...rows);
    this.#list.setAttribute(
      'aria-activedescendant',
      rows.find((row) => row.ariaSelected === 'true')?.id ?? '',
    );
  }

  #select(entry: Entry): void {
    showDetail((this.#selected = entry), this.#resend);
    this.#draw();
  }

  #onKey(event: KeyboardEvent): void {
    const last = this.#shown.length - 1;
    const at = this.#shown.findIndex(({ serial }) => serial === this.#selected?.serial);
    const moves: Record<string, number> = {
      ArrowDown: at + 1,
      ArrowUp: at < 0 ? last : at - 1,
      Home: 0,
      End: last,
    };
    const index = moves[event.key] ?? -1;
    const entry = this.#shown[index];
    if (!entry) return;
    event.preventDefault();
    const [list, top] = [this.#list, index * ROW_HEIGHT];
    list.scrollTop = Math.min(top, Math.max(list.scrollTop, top + ROW_HEIGHT - list.clientHeight));
    this.#select(entry);
  }

  /** A replay makes the nested messages and the events again by itself. */
  #save(): void {
    const calls = this.#shown.filter(
      ({ kind, via }) => ['call', 'stream'].includes(kind) && via !== 'nested',
    );
    const lines = calls.map((entry) => {
      const { id, payload, meta, serial } = entry;
      if (!isRepeatable(entry))
        return `// Message ${serial} is left out: it was not kept whole as JSON.\n`;
      const fields = [
        `"id":${JSON.stringify(id)}`,
        payload.text && `"payload":${payload.text}`,
        meta && `"meta":${meta.text}`,
      ];
      return `{${fields.filter(Boolean).join(',')}}\n`;
    });
    const href = URL.createObjectURL(new Blob(lines));
    Object.assign(element('a', ''), { href, download: 'messages.jsonl' }).click();
    URL.revokeObjectURL(href);
  }
}
