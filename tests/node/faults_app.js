// The workflows of the fault run:  node faults_app.js PORT
import { hosts, listen } from "./hosting.js";

console.error = console.warn = () => {};

const patient = { retries: 100, retryDelay: "300" };

function define(workflow) {
  const child = workflow(async (context) => context.run("double", () => context.requestPayload * 2));
  const parent = workflow(async (context) => {
    const { n, echo } = context.requestPayload;
    const first = await context.run("first", () => n + 1);
    const [square, call, event] = await Promise.all([
      context.run("square", () => first * first),
      context.call("echo", { url: echo, method: "POST", body: `${first}`, ...patient }),
      context.waitForEvent("go", `go-${n}`),
    ]);
    const { body } = await context.invoke("child", { workflow: child, body: square, ...patient });
    return [body, Number(call.body), event.eventData];
  });
  return { parent, child };
}

await listen(hosts.fetch(define), Number(process.argv[2]));
