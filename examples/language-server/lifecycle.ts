import { MessageId, MessageType } from 'pigeonhole';
import { TextDocumentSyncKind, type InitializeResult } from 'vscode-languageserver-protocol';

@MessageType
export class Lifecycle {
  #isShutDown = false;

  @MessageId('initialize')
  initialize(): InitializeResult {
    return {
      capabilities: {
        textDocumentSync: { openClose: true, change: TextDocumentSyncKind.Full },
        documentFormattingProvider: true,
      },
    };
  }

  @MessageId('initialized')
  initialized(): void {}

  @MessageId('shutdown')
  shutdown(): void {
    this.#isShutDown = true;
  }

  @MessageId('exit')
  exit(): void {
    process.exit(this.#isShutDown ? 0 : 1);
  }
}
