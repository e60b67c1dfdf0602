/* Stands in for CPython's pyconfig.h of 64-bit Windows, in a syntax check. It brings in the
 * core of windows.h, so that a name of ours that Windows has taken there is found. */
#ifndef Py_CONFIG_H
#define Py_CONFIG_H

/* mingw's headers would bring in clang's intrinsics, which need what they have defined away. */
#define __X86INTRIN_H
#define __EMMINTRIN_H
#define __INTRIN_H_
/* MSVC would not accept these two where mingw's headers put them. */
#include <_mingw.h>
#undef __MINGW_ATTRIB_NORETURN
#undef __MINGW_ATTRIB_DEPRECATED
#define __MINGW_ATTRIB_NORETURN
#define __MINGW_ATTRIB_DEPRECATED

#define WIN32_LEAN_AND_MEAN
#include <windows.h>
#include <io.h>
#include <time.h>

#define MS_WINDOWS
#define MS_WIN64
#define NT_THREADS
#define HAVE_ERRNO_H
#define HAVE_STDDEF_H
#define HAVE_WCHAR_H
#define HAVE_PY_SSIZE_T
#define PY_SSIZE_T_MAX LLONG_MAX
typedef long long Py_ssize_t;

#define SIZEOF_INT 4
#define SIZEOF_LONG 4
#define SIZEOF_LONG_LONG 8
#define SIZEOF_PID_T 4
#define SIZEOF_SIZE_T 8
#define SIZEOF_VOID_P 8
#define SIZEOF_WCHAR_T 2

#endif
