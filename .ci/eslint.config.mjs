import js from "../target/eslint/node_modules/@eslint/js/src/index.js";

export default [
  js.configs.recommended,
  { languageOptions: { globals: { console: "readonly", fetch: "readonly", process: "readonly", URL: "readonly", URLSearchParams: "readonly" } } },
];
