/** Each item's value, or else its failure's code. */
export async function valuesOf(stream) {
  const values = [];
  for await (const each of stream) values.push(each.ok ? each.value : each.error.code);
  return values;
}
