import { statSync } from 'node:fs';
import { relative } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import type { FrontController } from '../../index';
import { watchControllers, type LocatedProblem } from '../../loading/watch-controllers';
import { counted, say } from '../terminal';

/** How long a stream may go on with the code from before an edit. */
const STREAM_MILLISECONDS = 1000;

export interface Reload {
  /** Resolves once the folder is mounted or refused. Each later edit follows by itself. */
  mountOn(front: FrontController): Promise<unknown>;
  close(): Promise<void>;
}

function problemText({ file, line, controller, method, message, remedy }: LocatedProblem): string {
  const place = file && relative('.', file) + (line === undefined ? '' : `:${line}`);
  const member = controller && (method ? `${controller}.${method}` : controller);
  return stripVTControlCharacters(
    `${[place, member, message].filter(Boolean).join(': ')}\n${remedy}`,
  );
}

/**
 * Resolves once the folder has been imported. That must come before the config is, or the imports
 * of the files that both use would go unseen. `onChange` gets no problems after a good edit.
 */
export function startReload(
  folder: string,
  ignore: string[] | undefined,
  onChange: (problems: string[]) => void,
): Promise<Reload> {
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory())
    throw new Error(`There is no folder ${folder}: name the folder of your controllers.`);
  let provide: (front: FrontController) => void;
  const provided = new Promise<FrontController>((resolve) => (provide = resolve));
  return new Promise((resolve, reject) => {
    const reload: Reload = {
      mountOn: (front) => (provide(front), watching),
      close: async () => (await watching).close(),
    };
    const watching = watchControllers(folder, {
      ignore,
      onLoad: async (controllers) => {
        resolve(reload);
        // No plugin's folder can have a slash in its name.
        await (
          await provided
        ).mount(folder.replace(/\/?$/, '/'), controllers, { timeout: STREAM_MILLISECONDS });
        say(`Loaded ${counted(controllers.length, 'controller')}`);
        onChange([]);
      },
      onProblems: (problems) => {
        resolve(reload);
        const texts = problems.map(problemText);
        say(['Not loaded. The last good routes, if any, go on serving.', ...texts].join('\n'));
        onChange(texts);
      },
    });
    watching.catch(reject);
  });
}
