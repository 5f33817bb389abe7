import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

function make() {
  const cwd = mkdtempSync(join(tmpdir(), 'pigeonhole-'));
  const certificate = (name, more = '') => {
    const key = `-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout ${name}.key`;
    const command = `req -x509 ${key} -days 2 -subj /CN=${name} -out ${name}.pem ${more}`;
    execFileSync('openssl', command.trim().split(' '), { cwd, stdio: 'pipe' });
    const read = (ending) => readFileSync(join(cwd, `${name}.${ending}`), 'utf8');
    return { key: read('key'), cert: read('pem') };
  };
  const signed = '-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE';
  try {
    return {
      ca: certificate('ca').cert,
      server: certificate('server', `${signed} -addext subjectAltName=IP:127.0.0.1`),
      device: certificate('device', signed),
      selfSigned: certificate('stranger'),
    };
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

let made: ReturnType<typeof make>;

/** A private authority, a server and a device that it vouches for, and a stranger. */
export const certificates = () => (made ??= make());
