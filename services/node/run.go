package node

import (
	"context"
	"crypto/ecdsa"
	"errors"

	"github.com/ethereum/go-ethereum/crypto"

	"github.com/missive-zone/missive/internal/broadcast"
	"github.com/missive-zone/missive/services/internal/follower"
	"github.com/missive-zone/missive/services/internal/rpcserver"
	"github.com/missive-zone/missive/services/internal/task"
	"github.com/missive-zone/missive/services/service"
)

// Run runs a node until ctx ends. It expects to have the process to itself,
// whose garbage collector it tunes.
func Run(ctx context.Context, cfg Config, rt *service.Runtime) (err error) {
	if err := cfg.Validate(); err != nil {
		return err
	}
	p := parts{timing: defaultTiming, wallClock: newWallClock(ctx, cfg)}
	if p.key, err = loadKey(cfg); err != nil {
		return err
	}
	if p.serverTLS, err = rpcserver.LoadTLS(cfg.TLS.CertFile, cfg.TLS.KeyFile); err != nil {
		return err
	}
	if p.peerTLS, err = broadcast.TrustFile(cfg.TLS.CAFile); err != nil {
		return err
	}
	link, err := newChainLink(cfg.Chain, p.key)
	if err != nil {
		return err
	}
	defer link.Close()
	link.SetLogger(rt.Log)
	p.chain = link
	listener, err := service.Listen(cfg.Listen)
	if err != nil {
		return err
	}
	defer listener.Close()
	if p.store, err = follower.Storage(cfg.Storage).Open(ctx, rt.Log); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, p.store.Close()) }()

	defer rpcserver.LimitHeap(int64(cfg.Limits.MemoryMiB) << 20)()
	defer task.KeepThreadsSpare()()
	n, err := newNode(ctx, cfg, p, rt)
	if ctx.Err() != nil {
		return nil // A stop is no failure, however early it comes.
	} else if err != nil {
		return err
	}
	return n.run(ctx, listener)
}

// loadKey makes up a key for a read-only node that has none: chain payloads are
// served with a node's signature, even where no registry vouches for it.
func loadKey(cfg Config) (*ecdsa.PrivateKey, error) {
	if cfg.KeyFile == "" {
		return crypto.GenerateKey()
	}
	secret, err := service.ReadKey(cfg.KeyFile)
	if err != nil {
		return nil, err
	}
	return crypto.ToECDSA(secret)
}
