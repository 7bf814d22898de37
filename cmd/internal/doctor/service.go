package doctor

import (
	"context"
	"errors"
	"fmt"

	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/internal/health"
	"github.com/missive-zone/missive/networks"
	"github.com/missive-zone/missive/services/service"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

func (e *exam) service(ctx context.Context) {
	f, err := e.readService()
	if err != nil {
		e.fail("config", "Correct the file.", "%v", err)
		return
	}
	e.pass("config", "the %s reads it", f.kind)
	e.probe(ctx, f)
	if f.dataDir != "" {
		e.disk(f.dataDir, uint64(f.reserveMiB)<<20)
	}
	e.certificate(f.certFile, f.certKey)

	live, keys := map[string]*liveChain{}, map[string]*secp256k1.PrivKey{}
	for _, a := range f.chains {
		if _, read := keys[a.keyFile]; !read && a.keyFile != "" {
			keys[a.keyFile] = e.key(a.keyFile)
		}
		c := e.reach(ctx, a.Settings, "Start that chain's node, or correct rpc.")
		if c == nil {
			continue
		}
		defer c.Close()
		if e.follow(ctx, c) {
			live[a.ID] = c
		}
	}
	for _, a := range f.chains {
		c, key := live[a.ID], keys[a.keyFile]
		if c == nil {
			continue
		}
		if key != nil {
			e.funds(ctx, c.NewGrantedSigner(key, a.granter), a.granter)
		}
		switch f.kind {
		case "node", "gateway":
			e.broadcast(ctx, f, c, key)
		case "relayer":
			e.relaying(ctx, f, c, live)
		case "dashboard":
			e.clients(ctx, c, live)
		}
	}
}

// key returns nil if the file holds none.
func (e *exam) key(path string) *secp256k1.PrivKey {
	if !e.secret(path, "Restore it from its backup, or make a new one with `missived keyfile new`.") {
		return nil
	}
	secret, err := service.ReadKey(path)
	if err != nil {
		e.fail("keys", "Restore it from its backup.", "%v", err)
		return nil
	}
	key := &secp256k1.PrivKey{Key: secret}
	e.pass("keys", "its account is %s", chain.Address(key))
	return key
}

// probe asks the running service itself, which knows more than can be seen from outside.
func (e *exam) probe(ctx context.Context, f serviceFile) {
	if f.adminListen == "" {
		e.fail("running", "Set admin_listen, so that it can be watched.", "could not be checked: admin_listen is empty")
		return
	}
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	switch err := health.Probe(ctx, localURL("http", f.adminListen)); {
	case errors.Is(err, health.ErrNotReady):
		e.fail("running", health.AdviceNotReady, "it is %v", err)
	case err != nil:
		e.fail("running", "Start it with `"+networks.CommandLine(f.kind, "--config", e.path)+"`, or see its log.", "nothing answers at %s", f.adminListen)
	default:
		e.pass("running", "it is ready")
	}
}

// relaying checks a chain's clients of the relayer's others, and that their nodes can still update them.
func (e *exam) relaying(ctx context.Context, f serviceFile, c *liveChain, live map[string]*liveChain) {
	served := false
	for _, conn := range e.clients(ctx, c, live) {
		for _, a := range f.chains {
			if a.ID == conn.Connection.ChainID {
				served = true
				e.headers(conn, live[a.ID], a.hasWitness)
			}
		}
	}
	if !served {
		e.fail("clients", "Run `missived network connect` as a founder, or `missived relayer connect`.", "%s is connected to none of the relayer's other chains", c.ChainID())
	}
}

func (e *exam) headers(conn *queuetypes.QueryStatusResponse, followed *liveChain, hasWitness bool) {
	if followed == nil {
		return
	}
	if first, held := followed.status.SyncInfo.EarliestBlockHeight, conn.ClientHeight.RevisionHeight; uint64(first) > held && !hasWitness {
		e.fail("pruning", fmt.Sprintf("Add a node that has it to the witnesses of %s, or let the relayer update the client while the validators are the same.", followed.ChainID()),
			"the node of %s has pruned block %d, which a client last saw", followed.ChainID(), held)
		return
	}
	e.pass("pruning", "the client of %s can be updated", followed.ChainID())
}
