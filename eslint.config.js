import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["**/target/"] },
  js.configs.recommended,
  { languageOptions: { globals: globals.nodeBuiltin } },
  { files: ["src/console/assets/*.js"], languageOptions: { globals: globals.browser } },
  { files: ["tests/programs/plug-*.js"], languageOptions: { globals: globals.worker } },
];
