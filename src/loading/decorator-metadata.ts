import { pathToFileURL } from 'node:url';
import { withMetadata } from './metadata-compiler';
import { addMetadata } from './metadata-hook';
import { nodeModule } from './node-module';

let isRequireHooked = false;

/** Adds type metadata to what tsx compiles. Call it after each `register` of tsx, to come after it. */
export function hookMetadata(): void {
  if (nodeModule.registerHooks) {
    nodeModule.registerHooks({
      load: (url, context, next) => addMetadata(url, next(url, context)),
    });
  } else nodeModule.register('./metadata-hook.js', pathToFileURL(__filename));
  if (isRequireHooked) return;
  isRequireHooked = true;
  const { _compile: compile } = nodeModule.prototype;
  nodeModule.prototype._compile = function (code, file, ...rest): unknown {
    const format = rest[0] === 'module' ? 'module' : 'commonjs';
    return compile.call(this, withMetadata(code, file, format), file, ...rest);
  };
}
