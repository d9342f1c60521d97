// NestJS with its CQRS bus and Apollo. It runs on Fastify, as Nest's manual advises for speed, and every provider is a
// singleton. The shared use cases stand in for guards, pipes and interceptors, which would only cost it more.
import "reflect-metadata";
import {
  ApolloServerPluginCacheControlDisabled,
  ApolloServerPluginInlineTraceDisabled,
  ApolloServerPluginSchemaReportingDisabled,
  ApolloServerPluginUsageReportingDisabled,
} from "@apollo/server/plugin/disabled";
import { ApolloDriver, type ApolloDriverConfig } from "@nestjs/apollo";
import { Module } from "@nestjs/common";
import { NestFactory } from "@nestjs/core";
import { CqrsModule } from "@nestjs/cqrs";
import { GraphQLModule } from "@nestjs/graphql";
import { FastifyAdapter } from "@nestjs/platform-fastify";
import type { FastifyRequest } from "fastify";
import { openSession } from "../shared/session.ts";
import { HOST, PORT } from "../shared/settings.ts";
import { GetOrderHandler } from "./queries.ts";
import { OrderResolver } from "./resolvers.ts";

@Module({
  imports: [
    CqrsModule.forRoot(),
    GraphQLModule.forRoot<ApolloDriverConfig>({
      driver: ApolloDriver,
      autoSchemaFile: true,
      graphiql: false,
      context: async ({ headers }: FastifyRequest) => ({ session: await openSession(headers.authorization) }),
      plugins: [
        ApolloServerPluginCacheControlDisabled(),
        ApolloServerPluginInlineTraceDisabled(),
        ApolloServerPluginSchemaReportingDisabled(),
        ApolloServerPluginUsageReportingDisabled(),
      ],
    }),
  ],
  providers: [OrderResolver, GetOrderHandler],
})
class AppModule {}

const app = await NestFactory.create(AppModule, new FastifyAdapter(), { logger: ["fatal"], abortOnError: false });
await app.listen(PORT, HOST);
