// An order that waits for approval, on @upstash/workflow:  PORT=3000 node app.js
import { serve } from "@upstash/workflow/express";
import express from "express";

const order = serve(async (context) => {
  const { id } = context.requestPayload;
  const [stock, price] = await Promise.all([
    context.run("reserve stock", () => "reserved"),
    context.run("work out the price", () => 12),
  ]);
  const { timeout } = await context.waitForEvent("approval", `approved-${id}`, { timeout: "2d" });
  return timeout ? { status: "dropped" } : { status: "shipped", stock, price };
});

express().use(express.json()).use("/order", order).listen(process.env.PORT ?? 3000, "127.0.0.1");
