export { loadPlugins, type PluginChange, type PluginOptions, type Plugins } from './load-plugins';
export { scanControllers, type ScanOptions } from './scan-controllers';
