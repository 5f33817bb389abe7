function load(): typeof import('mqtt') {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- An import cannot be caught.
    return require('mqtt') as typeof import('mqtt');
  } catch (cause) {
    if (!String((cause as Error).message).includes("'mqtt'")) throw cause;
    throw new Error('MQTT needs one more package: npm install mqtt@5', { cause });
  }
}

export const mqtt = load();
