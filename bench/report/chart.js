const { figure, machineLine } = require('./tables');

const MARGIN = 24;
const COLUMN = 420;
const GUTTER = 32;
const LABEL = 150;
const LONGEST_BAR = 205;
const LINE = 22;
const WIDTH = 2 * MARGIN + 2 * COLUMN + GUTTER;

// It has its own background, since a page's theme need not be the one that the system reports.
const STYLE = `
  svg { --paper: #fff; --ink: #1f2328; --faint: #59636e; --edge: #d1d9e0; --ours: #0969da; --peer: #8c959f }
  @media (prefers-color-scheme: dark) {
    svg { --paper: #0d1117; --ink: #f0f6fc; --faint: #9198a1; --edge: #3d444d; --ours: #4493f8; --peer: #6e7681 }
  }
  text { font: 13px system-ui, 'Segoe UI', Helvetica, Arial, sans-serif; fill: var(--ink) }
  text.heading { font-size: 16px; font-weight: 600 }
  text.ours, text.panel { font-weight: 600 }
  text.note { font-size: 12px; fill: var(--faint) }
  rect.paper { fill: var(--paper); stroke: var(--edge) }
  rect.ours { fill: var(--ours) }
  rect.peer { fill: var(--peer) }
  rect.baseline { fill: none; stroke: var(--peer) }
`;

const escaped = (words) => words.replaceAll('&', '&amp;').replaceAll('<', '&lt;');

const text = (x, y, kind, words) =>
  `<text x="${x}" y="${y}" class="${kind}">${escaped(words)}</text>`;

function bar(x, y, { contender, role, median }, largest) {
  const width = Math.max(1.5, Math.round((median / largest) * LONGEST_BAR));
  return [
    text(x, y, role, contender),
    `<rect x="${x + LABEL}" y="${y - 12}" width="${width}" height="14" rx="1" class="${role}"/>`,
    text(x + LABEL + width + 6, y, role, figure(median)),
  ];
}

/** A heading with panels below it. Each panel has a linear scale of its own, from zero. */
function column(x, top, { heading, note, panels, bestFirst }) {
  const shapes = [text(x, top, 'heading', heading), text(x, top + 18, 'note', note)];
  let y = top + 18;
  for (const [title, rows] of panels.filter(([, each]) => each.length > 0)) {
    shapes.push(text(x, (y += LINE + 10), 'panel', title));
    const largest = Math.max(...rows.map(({ median }) => median));
    for (const row of rows.toSorted(bestFirst)) shapes.push(...bar(x, (y += LINE), row, largest));
  }
  return { shapes, bottom: y };
}

function drawChart({ machine, sections }) {
  const rowsOf = (name, work) => sections[name].rows.filter((row) => row.work === work);
  const left = column(MARGIN, 40, {
    heading: 'In process',
    note: 'Nanoseconds a message over 200 routes. Shorter is better.',
    bestFirst: (a, b) => a.median - b.median,
    panels: [
      ['Production route: async handler and hook, Zod, timeout', sections.production.rows],
      ['Plain handler', rowsOf('dispatch', 'plain')],
      ['Async handler', rowsOf('dispatch', 'async handlers')],
      ['Schema and two hooks', rowsOf('dispatch', 'full')],
      ['Controller made for each request', rowsOf('dispatch', 'per-request')],
    ],
  });
  const transports = { TCP: 'tcp', WebSocket: 'websocket', NATS: 'nats' };
  const right = column(MARGIN + COLUMN + GUTTER, 40, {
    heading: 'Between processes',
    note: 'Round trips, items or jobs a second on loopback. Longer is better.',
    bestFirst: (a, b) => b.median - a.median,
    panels: [
      ['HTTP POST, 64 connections', sections.http.rows],
      ...['64 in flight', '1 in flight'].flatMap((work) =>
        Object.entries(transports).map(([title, name]) => [
          `${title}, ${work}`,
          rowsOf(name, work),
        ]),
      ),
      ['Binary protocol on TCP, 64 in flight', sections.binary.rows],
      ['Stream of 100-byte items', sections.streams.rows],
      ['Queue of 10,000 jobs', rowsOf('queue', 'queue of 10,000 jobs')],
    ],
  });
  const height = Math.max(left.bottom, right.bottom) + 56;
  const footnote = `Medians; each group has its own scale. ${machineLine(machine)}.`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img">`,
    '<title>Pigeonhole beside hand-written code and its peers</title>',
    `<style>${STYLE}</style>`,
    `<rect x="0.5" y="0.5" width="${WIDTH - 1}" height="${height - 1}" rx="8" class="paper"/>`,
    ...left.shapes,
    ...right.shapes,
    text(MARGIN, height - 20, 'note', footnote),
    '</svg>\n',
  ].join('\n');
}

module.exports = { drawChart };
