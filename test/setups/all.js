// One process for every suite, so that the package is packed and installed once.
import './matrix.test.js';
import './places.test.js';
import './plugins.test.js';
import './refusals.test.js';
import './installing.test.js';
import './packaging.test.js';
import './pages.test.js';
