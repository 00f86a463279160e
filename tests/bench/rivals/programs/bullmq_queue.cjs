// An HTTP front that adds jobs to BullMQ, and a worker that delivers them.
const { createHash, createHmac, randomUUID } = require("node:crypto");
const http = require("node:http");
const { Queue, Worker } = require("bullmq");

const { PORT, TOKEN, SIGNING_KEY, REDIS_PORT } = process.env;
const CONCURRENCY = 200; // BullMQ advises 100 to 300 for jobs that wait on I/O
const connection = { host: "127.0.0.1", port: Number(REDIS_PORT) };
const agent = new http.Agent({ keepAlive: true });

const encode = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
const JWT_HEADER = encode({ alg: "HS256", typ: "JWT" });

function sign(url, body) {
  const now = Math.floor(Date.now() / 1000);
  const claims = encode({
    iss: "Upstash",
    sub: url,
    iat: now,
    nbf: 0,
    exp: now + 300,
    jti: randomUUID(),
    body: `${createHash("sha256").update(body).digest("base64url")}=`,
  });
  const signed = `${JWT_HEADER}.${claims}`;
  return `${signed}.${createHmac("sha256", SIGNING_KEY).update(signed).digest("base64url")}`;
}

function deliver({ id, data: { url, contentType, body } }) {
  const headers = {
    "Content-Type": contentType,
    "Upstash-Message-Id": id,
    "Upstash-Signature": sign(url, body),
  };
  return new Promise((resolve, reject) => {
    const request = http.request(url, { method: "POST", agent, headers }, (response) => {
      const { statusCode } = response;
      response.on("error", reject).resume();
      response.on("end", () => (statusCode < 300 ? resolve() : reject(new Error(statusCode))));
    });
    request.on("error", reject).end(body);
  });
}

const queue = new Queue("messages", {
  connection,
  defaultJobOptions: {
    attempts: 4,
    backoff: { type: "exponential", delay: 1000 },
    removeOnComplete: true,
  },
});
const worker = new Worker("messages", deliver, { connection, concurrency: CONCURRENCY });

const server = http.createServer((request, response) => {
  if (request.headers.authorization !== `Bearer ${TOKEN}`) return response.writeHead(401).end();
  const chunks = [];
  request.on("data", (chunk) => chunks.push(chunk));
  request.on("end", async () => {
    const job = await queue.add("deliver", {
      url: request.url.slice("/v2/publish/".length),
      contentType: request.headers["content-type"],
      body: Buffer.concat(chunks).toString(),
    });
    response.statusCode = 201;
    response.setHeader("Content-Type", "application/json");
    response.end(JSON.stringify({ messageId: job.id }));
  });
});

Promise.all([queue.waitUntilReady(), worker.waitUntilReady()]).then(() =>
  server.listen(Number(PORT), "127.0.0.1"),
);
