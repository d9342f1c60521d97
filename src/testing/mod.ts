/**
 * Runs an application, or some of its modules, inside a test.
 *
 * @module
 */
export { fakeModule } from "./fakes.ts";
export { type TestApp, testApp, type TestCaller, type TestClient, type TestOptions, valueOf } from "./test-app.ts";
