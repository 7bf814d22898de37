// The messages that a CosmJS app needs for credit transfers, with the field
// numbers of proto/missive/{credit,queue}/v1.
import protobuf from "protobufjs";

const { root } = protobuf.parse(`
  syntax = "proto3";
  message Coin { string denom = 1; string amount = 2; }
  message MsgSend {
    string sender = 1;
    string destination = 2;
    string recipient = 3;
    Coin amount = 4;
    uint64 timeout_height = 5;
    uint64 timeout_timestamp = 6;
  }
  message MsgSendResponse { string chain_id = 1; uint64 sequence = 2; }
`);

export const msgSendUrl = "/missive.credit.v1.MsgSend";
export const MsgSend = root.lookupType("MsgSend");
export const MsgSendResponse = root.lookupType("MsgSendResponse");
