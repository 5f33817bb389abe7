import { serveMqtt } from 'pigeonhole/mqtt';
import { messagePack } from 'pigeonhole/msgpack';
import { serveNats } from 'pigeonhole/nats';
import { telemetry } from 'pigeonhole/otel';
import { postgresStore } from 'pigeonhole/postgres';
import { scanControllers } from 'pigeonhole/scan';
import { serve } from 'pigeonhole/server';
import { sqliteStore } from 'pigeonhole/sqlite';

// Each line compiles only if the types of its entry point were lost.

// @ts-expect-error -- a function is no string
export const mqtt: string = serveMqtt;
// @ts-expect-error -- a function is no string
export const msgpack: string = messagePack;
// @ts-expect-error -- a function is no string
export const nats: string = serveNats;
// @ts-expect-error -- a function is no string
export const otel: string = telemetry;
// @ts-expect-error -- a function is no string
export const scan: string = scanControllers;
// @ts-expect-error -- a function is no string
export const server: string = serve;
// @ts-expect-error -- a function is no string
export const postgres: string = postgresStore;
// @ts-expect-error -- a function is no string
export const sqlite: string = sqliteStore;
