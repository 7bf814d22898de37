// For all JavaScript in the repository. scripts/lint-js.sh runs it from the root.
import js from '@eslint/js';
import globals from 'globals';

const pages = ['services/**/*.js', 'tests/interop/xmtp/page.mjs'];

export default [
  { ignores: ['build/', '**/dist/', '.localnet/'] },
  js.configs.recommended,
  { rules: { eqeqeq: ['error', 'smart'], 'no-var': 'error', 'prefer-const': ['error', { destructuring: 'all' }] } },
  { ignores: pages, languageOptions: { globals: globals.nodeBuiltin } },
  // A browser's test also holds functions that run in the page.
  { files: [...pages, 'tests/interop/dashboard/*.js', 'tests/interop/xmtp/browser.test.mjs'], languageOptions: { globals: globals.browser } },
];
