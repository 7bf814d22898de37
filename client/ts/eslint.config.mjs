// For this package and for examples/exchange. It needs their types, so build them first.
import typescript from 'typescript-eslint';

export default [
  { ignores: ['**/gen/', '**/dist/'] },
  ...typescript.configs.strictTypeChecked,
  {
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      eqeqeq: 'error',
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
    },
  },
];
