const WHOLE = new Intl.NumberFormat('en-US', { maximumFractionDigits: 0 });
const SMALL = new Intl.NumberFormat('en-US', { maximumSignificantDigits: 3 });

const figure = (value) => (Math.abs(value) >= 100 ? WHOLE : SMALL).format(value);

const withUnit = ({ median, unit }) => `${figure(median)} ${unit}`;

/** Markdown with padded columns, which reads as well on a terminal. Empty columns are left out. */
function table(items, columns) {
  const shown = columns.flatMap(({ title, cell, isText }) => {
    const cells = items.map((item) => cell(item) || '');
    if (!cells.some(Boolean)) return [];
    const width = Math.max(...[title, ...cells].map(({ length }) => length));
    const pad = (text) => (isText ? text.padEnd(width) : text.padStart(width));
    const rule = isText ? '-'.repeat(width) : ':'.padStart(width, '-');
    return [[pad(title), rule, ...cells.map(pad)]];
  });
  return shown[0].map((_, line) => `| ${shown.map((each) => each[line]).join(' | ')} |`).join('\n');
}

function sectionTable({ title, rows, skipped }) {
  const heading = `### ${title}${skipped ? `\n\nNot measured: ${skipped}` : ''}`;
  if (rows.length === 0) return heading;
  const againstOurs = ({ work, role, median }) => {
    const ours = rows.find((row) => row.work === work && row.role === 'ours');
    return ours && role !== 'ours' && (median / ours.median).toFixed(2);
  };
  return `${heading}\n\n${table(rows, [
    { title: 'Work', isText: true, cell: ({ work }) => work },
    { title: 'Measured', isText: true, cell: ({ contender }) => contender },
    { title: 'Median', cell: withUnit },
    {
      title: 'Middle half',
      cell: ({ low, high }) => low !== high && `${figure(low)} to ${figure(high)}`,
    },
    { title: 'Times Pigeonhole', cell: againstOurs },
    { title: 'p50', cell: ({ p50 }) => p50 && `${figure(p50)} µs` },
    { title: 'p99', cell: ({ p99 }) => p99 && `${figure(p99)} µs` },
  ])}`;
}

function targetsTable(sections) {
  const targets = Object.values(sections).flatMap((section) => section.targets);
  if (targets.length === 0) return '';
  return table(targets, [
    { title: 'Work', isText: true, cell: ({ work }) => work },
    { title: 'Pigeonhole', cell: ({ ours }) => withUnit(ours) },
    {
      title: 'Beside',
      isText: true,
      cell: ({ other }) => other && `${other.contender}: ${withUnit(other)}`,
    },
    { title: 'Ratio', cell: ({ ratio, measure }) => measure && `${ratio.toFixed(2)}× ${measure}` },
    { title: 'Target', isText: true, cell: ({ goal }) => goal },
    { title: 'Met', isText: true, cell: ({ goal, held }) => goal && (held ? 'yes' : '**no**') },
  ]);
}

const machineLine = ({ node, cpu, cores, system }) =>
  `Node ${node} on ${cores} cores of ${cpu}, ${system}`;

module.exports = { figure, machineLine, sectionTable, table, targetsTable };
